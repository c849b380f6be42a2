"""From a deployment file to checked components."""
