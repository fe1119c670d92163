"""Starting or joining Ray, and working with its hosts, actors and processes.

Ray itself is imported only by the modules that run where Ray is connected, which is normally the
driver process that `driver.py` starts, and the actors.
"""
