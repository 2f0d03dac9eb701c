"""`python -m vinestress`."""

from vinestress.cli import main

if __name__ == "__main__":
    main()
