"""Changing a gateway's model: the transfer, the self-test, the switch and the record of each step."""
