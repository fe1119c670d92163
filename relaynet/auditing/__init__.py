"""The audit: evidence that no channel knowledge or weight passed between relays.

Every check reads what the medium, the launcher or the operating system observed. No check reads
what a relay says of itself. `verdict.audit_folder` runs all four checks.
See docs/reference/audit.md.
"""
