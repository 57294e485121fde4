"""What electricity costs: the tariff, the one bill, and the running record of a billing period."""
