"""Everything that may cross a link between nodes.

- `setups`: what each node is told when it starts.
- `frames`: what the nodes exchange with the medium in every frame.
- `cells`: what the parts of the medium exchange in every frame.
- `records`: what the medium reports to the launcher.
- `wire`: the envelopes and their encoding.
"""
