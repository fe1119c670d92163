"""Builds a table of text from rows of cells, each under the title of its column."""

from collections.abc import Mapping, Sequence

from relaynet.display.words import Listing


def listing_of(title: str, cells: Sequence[Mapping[str, str]]) -> Listing:
    """Returns the table of these rows, without the columns that have only "-" in them.

    >>> listing_of("Results", [{"SNR": "12", "BER": "-"}, {"SNR": "-", "BER": "-"}]).header
    ['SNR']
    """
    header = [name for name in next(iter(cells), ()) if any(row[name] != "-" for row in cells)]
    return Listing(title, header, [[row[name] for name in header] for row in cells])
