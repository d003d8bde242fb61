"""From named columns, wherever they come from, to a campaign."""
