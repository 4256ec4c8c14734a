# A DIFANE network, with full-size frames and then with jumbo frames.
. ./two-switches.sh
round full 1500 0 1
round jumbo $JUMBO 0,1 1,0
remove_hosts
