"""How good a separation is: its standard errors, stability and scores."""
