package server

import (
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"strings"
)

// A PageEdge is the edge as WebAssembly, which the page runs in place of the byte relay.
type PageEdge struct {
	wasm, zipped, loader []byte
	tag                  string
}

// NewPageEdge takes a build of cmd/tapedge, and the file lib/wasm/wasm_exec.js of the
// Go release that built it.
func NewPageEdge(wasm, loader []byte) (*PageEdge, error) {
	switch {
	case !bytes.HasPrefix(wasm, []byte("\x00asm")):
		return nil, errors.New("the edge is not WebAssembly: build cmd/tapedge with GOOS=js GOARCH=wasm")
	case !bytes.Contains(loader, []byte("globalThis.Go")):
		return nil, errors.New("the edge's loader is not Go's wasm_exec.js")
	}
	var zipped bytes.Buffer
	w := gzip.NewWriter(&zipped)
	_, err := w.Write(wasm)
	err = errors.Join(err, w.Close())
	return &PageEdge{wasm, zipped.Bytes(), loader, fmt.Sprintf(`W/"%.16x"`, sha256.Sum256(wasm))}, err
}

// servePageOrEdge serves the page's files, among them the edge's two if there is one.
func (s *Server) servePageOrEdge(c *call) error {
	e, h := s.options.PageEdge, c.w.Header()
	if e == nil {
		return servePage(c)
	}
	switch c.r.PathValue("file") {
	case "wasm_exec.js":
		return c.send(http.StatusOK, "text/javascript; charset=utf-8", e.loader)
	case "edge.wasm":
		return e.serve(c)
	}
	h.Set("Content-Security-Policy", h.Get("Content-Security-Policy")+"; script-src 'self' 'wasm-unsafe-eval'")
	return servePage(c)
}

// serve lets a browser keep the binary, and gives a slow network time to take it.
func (e *PageEdge) serve(c *call) error {
	h, data := c.w.Header(), e.wasm
	h.Set("Cache-Control", "no-cache")
	h.Set("ETag", e.tag)
	h.Add("Vary", "Accept-Encoding")
	if c.r.Header.Get("If-None-Match") == e.tag {
		return c.send(http.StatusNotModified, "", nil)
	}
	if strings.Contains(c.r.Header.Get("Accept-Encoding"), "gzip") {
		h.Set("Content-Encoding", "gzip")
		data = e.zipped
	}
	c.timeout *= 12
	return c.send(http.StatusOK, "application/wasm", data)
}
