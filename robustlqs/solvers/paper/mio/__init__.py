"""The mixed-integer model of Bertsimas and Mazumder (2014)."""
