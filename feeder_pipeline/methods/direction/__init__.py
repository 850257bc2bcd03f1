"""Working out the direction of a flow whose meter gives only its size."""
