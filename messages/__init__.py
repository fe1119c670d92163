"""Everything that may cross a link between nodes.

- `base`: the types of the messages' fields, and the base class of setups and events.
- `setups`: what each node is told when it starts.
- `frames`: what the nodes exchange with the medium in every frame.
- `cells`: what the parts of the medium exchange in every frame.
- `records`: what the medium and the launcher of a run tell each other.
- `wire`: the requests and replies on a link, and their encoding.
"""
