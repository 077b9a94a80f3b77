"""`python -m rtdkit` is the `rtdkit` command."""

from rtdkit.cli import main

if __name__ == "__main__":
    main()
