"""The load that is not the machines': the main meter less their meters."""
