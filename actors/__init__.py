"""The nodes of the network. Internal to relaynet: programs import `relaynet` only."""
