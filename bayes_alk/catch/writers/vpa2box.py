"""The catch block of a VPA-2BOX data file."""

from bayes_alk.catch.writers.export import Job, lines, row
from bayes_alk.catch.writers.vpa2box_file import DataFile
from bayes_alk.errors import InputError
from bayes_alk.text import named


def render(job: Job) -> str:
    if job.options.template is not None:
        return _spliced(job, DataFile.read(job.options.template))
    rows, ages = _rows(job), job.catch.ages
    if gaps := set(job.calendar) - set(rows):
        raise InputError(
            f"There is no estimate for {named('year', gaps)}, and VPA-2BOX would take the catch there as one fish an "
            "age. Use a model that fills the gap, or --years, or a --template that has those years."
        )
    heading = [f"# {job.heading('Catch numbers at age')}", f"# YEAR {row(ages)}+"]
    return lines(*heading, *rows.values(), "-1")


def _rows(job: Job) -> dict[int, str]:
    numbers = job.values("number")
    if (numbers < 1).any(axis=None):
        job.remark("Some catches at age are under one fish. VPA-2BOX replaces zeros by 1, and expects single fish.")
    return {year: row([year, *values]) for year, values in numbers.iterrows()}


def _spliced(job: Job, file: DataFile) -> str:
    if job.options.area > len(file.areas):
        raise InputError(f"{file.template.name} has one area, so there is no area {job.options.area}.")
    block = file.areas[job.options.area - 1].blocks["catch"]
    rows = _rows(job.for_template(file.ages, file.years[0], file.years[-1]))
    if gaps := set(file.years) - set(rows) - {tokens[0].value for tokens in block.rows}:
        job.remark(f"The file has no catch for {named('year', gaps)}, which VPA-2BOX takes as one fish an age.")
    what, due = f"the catch at age of {named('year', rows)}", sorted(set(rows) - {row[0].value for row in block.rows})
    for tokens in block.rows:
        year = tokens[0].value
        file.template.insert_before(tokens[0].line, [rows[new] for new in due if new < year], what)
        due = [new for new in due if new > year]
        if year in rows:
            file.template.replace_rows(tokens, [rows[int(year)]], what)
    file.template.insert_before(block.end.line, [rows[new] for new in due], what)
    return job.finish(file.template)
