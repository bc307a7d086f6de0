"""What all formats with columns share: finding the header, and the part that each column plays."""
