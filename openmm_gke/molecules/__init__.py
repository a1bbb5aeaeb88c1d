"""What bonds and positions say about a molecule. Guides, jumps and reports all read it."""
