package gateway

import (
	"context"
	"net/http"
)

// Offers wraps a [datachannel.OfferHandler], so that an answer goes out only once the
// server has been reached. Otherwise the client gets status 502 and the reason, which
// a browser could not learn later. A refused offer never reaches the server.
func (g *Gateway) Offers(offers http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		offers.ServeHTTP(&answerWriter{ResponseWriter: w, gateway: g, ctx: r.Context()}, r)
	})
}

type answerWriter struct {
	http.ResponseWriter
	gateway *Gateway
	ctx     context.Context
	err     error
}

func (w *answerWriter) WriteHeader(status int) {
	if status == http.StatusCreated {
		server, err := w.gateway.connect(w.ctx)
		if w.err = err; err != nil {
			w.gateway.logf("offer refused: %v", err)
			http.Error(w.ResponseWriter, err.Error(), http.StatusBadGateway)
			return
		}
		w.gateway.keepSpare(server)
	}
	w.ResponseWriter.WriteHeader(status)
}

func (w *answerWriter) Write(p []byte) (int, error) {
	if w.err != nil {
		return 0, w.err
	}
	return w.ResponseWriter.Write(p)
}

// Unwrap lets an http.ResponseController set deadlines.
func (w *answerWriter) Unwrap() http.ResponseWriter { return w.ResponseWriter }
