package main

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
)

func newHTTPClient() *http.Client {
	return &http.Client{Transport: &http.Transport{MaxIdleConnsPerHost: *callers}}
}

// send returns the body of an answer that reports success.
func send(ctx context.Context, c *http.Client, method, url string, header http.Header, body []byte) ([]byte, error) {
	req, err := http.NewRequestWithContext(ctx, method, url, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	req.Header = header
	resp, err := c.Do(req)
	if err != nil {
		return nil, err
	}
	defer resp.Body.Close()
	answer, err := io.ReadAll(resp.Body)
	if resp.StatusCode/100 != 2 {
		return nil, fmt.Errorf("%s: status %d: %.200q", url, resp.StatusCode, answer)
	}
	return answer, err
}
