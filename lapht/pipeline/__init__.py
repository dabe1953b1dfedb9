"""What a card calls for, what the results folder already has, and the stages that make the rest."""
