"""The learnt member: small networks that know how epidemics tend to go on."""
