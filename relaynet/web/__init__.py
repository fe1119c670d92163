"""The live page of a run, and the server behind it, which `relaynet view` starts.

The server reads the run's folder. It writes only to the folder's inbox, where the run picks up
requests.
"""
