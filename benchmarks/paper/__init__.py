"""The experiments of Kasai, Sato and Mishra's R-SVRG paper. See doc/paper.md."""
