package main

const listFile = "internal/faults/list.go"

// The simulations of the root package.
const (
	onQDC    = "TestSimulationQDC"
	onExt    = "TestSimulationExt"
	onSCTP   = "TestSimulationSCTP"
	onBridge = "TestSimulationBridgeFromSCTP"
)

// faults are slips that a maintainer could make. If the simulation misses one,
// strengthen the simulation.
var faults = []fault{
	{
		name: "engine-send-buffer-leak", test: onSCTP, file: "internal/engine/outgoing.go",
		right: "m.Channel.addBuffered(-m.data.Len())",
		wrong: "",
	},
	{
		name: "engine-receive-buffer-leak", test: onQDC, file: "internal/engine/incoming.go",
		right: "in.pieces.Reset()\n\tin.reaccount()",
		wrong: "in.pieces.Reset()",
	},
	{
		name: "engine-reader-not-woken", test: onQDC, file: "internal/engine/incoming.go",
		right: "})\n\t\tch.readable.broadcast()",
		wrong: "})",
	},
	{
		name: "engine-abandoned-is-eof", test: onQDC, file: "internal/engine/receive.go",
		right: "r.err = channel.ErrAbandoned",
		wrong: "r.err = io.EOF",
	},
	{
		name: "qdc-out-of-order", test: onQDC, file: "qdc/order.go",
		right: "s.msg.Queue()",
		wrong: "s.msg.Offer()",
	},
	{
		name: "qdc-close-overtakes-data", test: onQDC, file: "qdc/frontier.go",
		right: "return fr.upTo(&fr.silent) < stream }",
		wrong: "return fr.upTo(&fr.silent)+2 < stream }",
	},
	{
		name: "qdc-goroutine-leak", test: onQDC, file: "qdc/conn.go",
		right: "go c.inbox.serve(reading)",
		wrong: "go c.inbox.serve(context.Background())",
	},
	{
		name: "qdc-datagram-loses-text", test: onExt, file: "qdc/datagram.go",
		right: "f.ch.Begin(kindOf(&d.header), nil)",
		wrong: "f.ch.Begin(0, nil)",
	},
	{
		name: "sctp-chunk-taken-twice", test: onSCTP, file: "sctp/internal/rx/tracker.go",
		right: "t.runs[i].first > tsn {",
		wrong: "t.runs[i].first >= tsn {",
	},
	{
		name: "sctp-no-retransmission", test: onSCTP, file: "sctp/internal/tx/recovery.go",
		right: "s.timerStart = now\n\ts.loseAll(now)",
		wrong: "s.timerStart = now",
	},
	{
		name: "sctp-reset-overtakes-data", test: onSCTP, file: "sctp/internal/assoc/reset.go",
		right: "a.unacked.Min(); !a.tx.Acked(s) {",
		wrong: "a.unacked.Min(); s == nil {",
	},
	{
		name: "sctp-abandoned-is-whole", test: onSCTP, file: "sctp/internal/rx/assembler.go",
		right: "p.to.Abandon()",
		wrong: "p.to.Finish()",
	},
	{
		name: "sctp-empty-loses-text", test: onSCTP, file: "sctp/send.go",
		right: "p.PPID, p.Len = ppidEmptyText, 1",
		wrong: "p.PPID, p.Len = ppidEmptyBinary, 1",
	},
	{
		name: "sctp-writer-not-woken", test: onSCTP, file: "sctp/stream.go",
		right: "s.ch.Resume()\n\t}\n\tm.driver.wake()",
		wrong: "s.ch.Resume()\n\t}",
	},
	{
		name: "bridge-duplicate", test: onBridge, file: "internal/forward/forward.go",
		right: "(err); !tooLarge {",
		wrong: "(err); err != nil && !tooLarge {",
	},
	{
		name: "bridge-drops-close", test: onBridge, file: "internal/forward/forward.go",
		right: "_ = dst.Shutdown(ctx)",
		wrong: "",
	},
	{
		name: "bridge-abandoned-is-whole", test: onBridge, file: "internal/forward/forward.go",
		right: "if readErr != nil {\n\t\t\treturn nil",
		wrong: "if readErr != nil {\n\t\t\treturn w.Close()",
	},
	{
		name: "bridge-failure-is-eof", test: onBridge, file: "bridge.go",
		right: "ok && end.Ending == channel.EndShutdown {",
		wrong: "ok && end.Remote {",
	},
}
