(* Four voting processors with permanent and transient faults, after Butler 1986.
   The system waits OMEGA hours before it removes a faulty processor, in case the fault goes away.
   Waiting too little wastes good processors; waiting too long invites a second fault. *)

INPUT BETA;                       (* transients vanish at this rate per hour *)
OMEGA = 2E-7 TO* 2E-3;  POINTS = 41;
PERMANENT = 1E-4;  TRANSIENT = 10*PERMANENT;
ANY = PERMANENT + TRANSIENT;
OUTLASTS = EXP(-BETA*OMEGA);      (* the chance that a transient is taken for permanent *)
START = 40;  TIME = 10;

(* The tens count the processors. The units are 1 during a permanent fault and 2 during a transient. *)
40,41 = 4*PERMANENT;   41,30 = <OMEGA, OMEGA>;
40,42 = 4*TRANSIENT;   42,30 = <OMEGA, 0, OUTLASTS>;   42,40 = FAST BETA;
41,91 = 3*PERMANENT;   (* as published: a transient does no harm here *)
42,92 = 3*ANY;

30,31 = 3*PERMANENT;   31,10 = <OMEGA, OMEGA>;
30,32 = 3*TRANSIENT;   32,10 = <OMEGA, 0, OUTLASTS>;   32,30 = FAST BETA;
31,93 = 2*ANY;
32,94 = 2*ANY;

10,95 = ANY;
