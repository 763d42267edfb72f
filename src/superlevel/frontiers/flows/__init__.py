"""The paper's frontiers: ellipsoids, flows and unions of them. A class of the user's own is fitted here too."""
