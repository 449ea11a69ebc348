"""What every layer needs: arrays, pytrees, argument checks, keys and statuses."""
