"""The audit: evidence that no channel knowledge or weight passed between relays.

Every check reads what the medium, the launcher or the operating system observed. None reads what
a relay says of itself. See docs/audit.md.
"""
