g3 1 1 0	# problem servers
 4 3 1 0 1 	# vars, constraints, objectives, ranges, eqns
 2 0 0 0 0 0	# nonlinear constrs, objs; ccons: lin, nonlin, nd, nzlb
 0 0	# network constraints: nonlinear, linear
 3 0 0 	# nonlinear vars in constraints, objectives, both
 0 0 0 1	# linear network variables; functions; arith, flags
 0 0 0 3 0 	# discrete variables: binary, integer, nonlinear (b,c,o)
 10 1 	# nonzeros in Jacobian, obj. gradient
 12 15	# max name lengths: constraints, variables
 0 0 0 0 0	# common exprs: b,c,o,c1,o1
C0	#queues
o16	#-
o54	# sumlist
3	# (n)
o3	# /
n1000
o0	#+
o2	#*
n120
v0	#servers[web]
n-310
o3	# /
n1000
o0	#+
o2	#*
n45
v1	#servers[search]
n-140
o3	# /
n1000
o0	#+
o2	#*
n150
v2	#servers[store]
n-220
C1	#outage
o54	# sumlist
3	# (n)
o5	#^
n0.05
v0	#servers[web]
o5	#^
n0.02
v1	#servers[search]
o5	#^
n0.01
v2	#servers[store]
C2	#budget
n0
O0 0	#milliseconds
n0
x0	# initial guess
r	#3 ranges (rhs's)
4 0	#queues
1 1e-05	#outage
1 1200	#budget
b	#4 bounds (on variables)
0 3 12	#servers[web]
0 4 12	#servers[search]
0 2 12	#servers[store]
3	#delay
k3	#intermediate Jacobian column lengths
3
6
9
J0 4	#queues
0 0
1 0
2 0
3 1
J1 3	#outage
0 0
1 0
2 0
J2 3	#budget
0 40
1 90
2 150
G0 1	#milliseconds
3 1
