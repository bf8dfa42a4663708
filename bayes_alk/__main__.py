"""``python -m bayes_alk`` is ``bayes-alk``."""

from bayes_alk.cli import main

if __name__ == "__main__":
    main()
