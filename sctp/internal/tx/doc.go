// Package tx is the sending half of an association: it cuts messages into
// chunks, keeps those until they are acknowledged, finds losses by time
// (RACK-TLP, RFC 8985), and retransmits or abandons them (RFC 3758, RFC 7496).
//
// It queues no messages. It pulls bytes from a [Source] only as a packet leaves,
// so that the scheduler decides as late as it can.
package tx
