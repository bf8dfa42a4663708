"""Small whole data files of our own, and readers that follow each program's rules without the product's code."""

import re

import numpy as np

SS3 = """#C a stock of two sexes, caf\xe9
2000 #_first year
2006
1
12
2
1
2 # sexes
5 # oldest age
1
2 # fleets
1 -1 1 1 0 Trawl # 1
3 1 1 2 0 Survey
2001 1 1 100 0.01
-9999 0 0 0 0
1 1 0 0
2 1 0 0
-9999 1 1 1 1
0 # discards
0 # mean size
2 # population bins
1.5 11 59
1
-1 0.001 0 0 0 0 1
-1 0.001 0 0 0 0 1
2
14 35
2001 7 1 0 0 10 1 2 0 0
-9999 0 0 0 0 0 0 0 0 0
3 #_N_age_bins
1 2 3
2 # ageing errors
-1 -1 -1 -1 -1 -1
0.001 0.001 0.001 0.001 0.001 0.001
-1 -1 -1 -1 -1 -1
0.5 0.5 0.5 0.5 0.5 0.5
-1 0.001 0 0 0 0 1
-1 0.001 0 0 0 0 1
1 #_Lbin_method
2000 7 1 0 0 1 -1 -1 11 1 1 1 0 0 0
2001 3 1 0 0 2 -1 -1 12 1 1 1 0 0 0 # old
2001 7 2 0 0 1 -1 -1 13 1 1 1 0 0 0
-9999 0 0 0 0 0 0 0 0 0 0 0 0 0 0
0 # mean size at age
999
"""


def ss3(*rows, definitions=2):
    """`SS3` with other age rows, and `definitions` of ageing error."""
    head, tail = SS3[: SS3.index("2 # ageing errors")], SS3[SS3.rindex("-9999") :]
    errors = f"{definitions}\n" + "-1 -1 -1 -1 -1 -1\n0.5 0.5 0.5 0.5 0.5 0.5\n" * definitions
    return head + errors + "-1 0.001 0 0 0 0 1\n" * 2 + "1 #_Lbin_method\n" + "".join(f"{row}\n" for row in rows) + tail


def age_rows(text):
    return numbers(text[text.index("#_Lbin_method") : text.rindex("-9999")])


def series(first=1998, last=2003, value=5e5):
    rows = "".join(f"{value:g}\t{value:g} {value:g}  {value:g}\n" for _ in range(first, last + 1))
    return f"My stock, caf\xe9 1 2\n1  2\n {first} {last} \n1 4\n1\n{rows}"


def vpa2box():
    def area(title, years):
        catches = "".join(f"{year}\t5 6 7 8\n" for year in years)
        return f"1 INDICES\n6 SEASON\n0 0 1 1 1\n'{title}' 0 .1\n{catches}-1 end\n1 1 1 4 -1 1 4 'Trap'\n" + "-1\n" * 5

    return (
        "# \x91two areas\x92\n2000 2006 YEARS\n1 4 4 4 AGES\n"
        + area("EAST", range(2000, 2007))
        + area("WEST", [2000, 2003, 2006])
    )


def asap(years=7, ages=4, fleets=2, pointers=None):
    """Each item is a comment and its rows. Item n is filled with the number n, but for any `pointers` to weights."""
    by_age, selectivity, one, by_fleet = (years, ages), (ages + 6, 4), (1, 1), (1, fleets)
    shapes = [by_age, one, one, by_age, 1, by_age, (2 * fleets + 4, 1), *[(years, 1)] * fleets, one, selectivity]
    shapes += [by_fleet, by_fleet, (1, 2), one, one, by_fleet, *[(years, ages + 1)] * 2 * fleets, *[by_age] * fleets]
    shapes += [*[one] * 10, selectivity, (years, ages + 4), *[one] * 8, (years, 1), one, by_fleet, by_fleet]
    items = [years, 2000, ages, fleets, 1, 1, *shapes, *[(years, fleets)] * 4, -23456]
    text = "".join(
        f"# item {at}\n" + (f"{item}\n" if isinstance(item, int) else (f"{at} " * item[1] + "\n") * item[0])
        for at, item in enumerate(items)
    )
    if pointers is None:
        return text
    text = text.replace("12 \n" * (2 * fleets + 4), "".join(f"{pointer}\n" for pointer in pointers))
    return text.replace("# item 10\n1\n", "# item 10\n2\n# weights\n" + ("0.5 " * ages + "\n") * years)


def numbers(text):
    """The rows of numbers outside comments."""
    rows = [line.partition("#")[0].split() for line in text.splitlines()]
    return [
        [float(cell) for cell in row] for row in rows if row and all(re.fullmatch(r"[-+.\de]+", cell) for cell in row)
    ]


def wham_items(text):
    """Each run of lines with # in the first column opens an item."""
    return [np.array(numbers(part)) for part in re.split(r"(?m)(?:^#.*\n)+", text)[1:]]


def lowestoft(text):
    """Five header lines, the matrix, and the covariances if there are any."""
    lines = text.splitlines()
    years, ages, layout = numbers("\n".join(lines[2:5]))
    matrix = np.array(numbers("\n".join(lines[5:])))
    assert (layout, matrix.shape) == ([1], (years[1] - years[0] + 1, ages[1] - ages[0] + 1))
    code = "".join(line[2:] for line in lines if line.startswith("#'"))
    assert re.fullmatch(r"( @cov list\(( matrix\(c\([-+\de., ]+\), \d+, \d+\),?)+ \))?", code)
    covariances = [np.array(cells.split(","), float) for cells in re.findall(r"c\(([^)]*)\)", code)]
    return years, matrix, np.reshape(covariances, (-1, matrix.shape[1], matrix.shape[1]))
