"""`python -m shopwatt`."""

from shopwatt.cli import main

if __name__ == "__main__":
    main()
