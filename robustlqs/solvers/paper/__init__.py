"""The methods of Bertsimas and Mazumder (2014)."""
