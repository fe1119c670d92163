"""`python -m relaynet`."""

from relaynet.cli.app import main

if __name__ == "__main__":
    main()
