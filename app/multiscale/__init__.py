"""The offline stage: the CEM-GMsFEM spaces, their matrices and their step limits."""
