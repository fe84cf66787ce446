package redisfront

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/stretchr/testify/require"
)

// patience is how long a test waits for something that should happen at once.
const patience = 20 * time.Second

// startRedis starts an empty server that saves nothing, and returns its address. It stops when
// the test ends. If there is no redis-server on the PATH it skips the test, unless the environment
// variable DICT_NEED_REDIS is set.
func startRedis(t *testing.T) (address string) {
	t.Helper()
	program, err := exec.LookPath("redis-server")
	if err != nil && os.Getenv("DICT_NEED_REDIS") == "" {
		t.Skip("redis-server is not on the PATH")
	}
	require.NoError(t, err, "DICT_NEED_REDIS is set")

	dir, port := t.TempDir(), freePort(t)
	logFile := filepath.Join(dir, "log")
	server := exec.Command(program, "--bind", "127.0.0.1", "--port", port,
		"--save", "", "--appendonly", "no", "--dir", dir, "--logfile", logFile)
	require.NoError(t, server.Start())
	t.Cleanup(func() {
		_ = server.Process.Kill() // This fails only if the server has ended already.
		_ = server.Wait()         // This only reports that it was killed.
	})

	// Another program could have taken the port meanwhile. So connect only once this server has
	// written in its log that it is listening.
	for start := time.Now(); ; time.Sleep(5 * time.Millisecond) {
		log, _ := os.ReadFile(logFile) // The file is missing at first.
		if strings.Contains(string(log), "Ready to accept connections") {
			break
		}
		require.Less(t, time.Since(start), patience, "redis-server did not start:\n%s", log)
	}
	return net.JoinHostPort("127.0.0.1", port)
}

// freePort has the operating system choose a port that nothing listens on.
func freePort(t *testing.T) string {
	t.Helper()
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	_, port, err := net.SplitHostPort(listener.Addr().String())
	require.NoError(t, err)
	require.NoError(t, listener.Close())
	return port
}

// getsServed returns the server's own count of the GET commands that it has answered.
func getsServed(t *testing.T, client *redis.Client) int {
	t.Helper()
	info, err := client.Info(t.Context(), "commandstats").Result()
	require.NoError(t, err)
	_, rest, found := strings.Cut(info, "cmdstat_get:calls=")
	if !found {
		return 0
	}
	digits, _, _ := strings.Cut(rest, ",")
	n, err := strconv.Atoi(digits)
	require.NoError(t, err)
	return n
}
