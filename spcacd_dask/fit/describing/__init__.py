"""These modules describe a fresh fit for its users, with labels and with the reasons for doubt."""
