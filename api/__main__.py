"""`python -m lifmoments` runs the command line."""

from lifmoments.cli import main

if __name__ == "__main__":
    main()
