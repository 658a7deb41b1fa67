"""What concerns this installation and no segmentation: checking it, and warming it up."""
