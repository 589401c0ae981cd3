"""The reaction networks that BioNetGen generates."""
