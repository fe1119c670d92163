"""Result folders: writing them as the work goes, and reading them back.

See docs/reference/formats.md.
"""
