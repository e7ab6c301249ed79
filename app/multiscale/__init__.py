"""The offline stage: the CEM-GMsFEM spaces, the saved basis and the coarse systems."""
