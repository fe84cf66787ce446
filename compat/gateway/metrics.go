package gateway

import (
	"github.com/prometheus/client_golang/prometheus"
)

// Describe and Collect make a Gateway a [prometheus.Collector], so that a registry exports its statistics.
func (g *Gateway) Describe(descriptions chan<- *prometheus.Desc) {
	prometheus.DescribeByCollect(g, descriptions)
}

// Collect sends the statistics of the cache. Reading them takes no lock.
func (g *Gateway) Collect(metrics chan<- prometheus.Metric) {
	send := func(kind prometheus.ValueType, name, help string, value float64) {
		metrics <- prometheus.MustNewConstMetric(prometheus.NewDesc("gateway_cache_"+name, help, nil, nil), kind, value)
	}
	s := g.documents.Stats()
	send(prometheus.CounterValue, "hits_total", "Keys that were found.", float64(s.Hits))
	send(prometheus.CounterValue, "stale_hits_total", "Hits that were answered by a stale entry.", float64(s.StaleHits))
	send(prometheus.CounterValue, "misses_total", "Keys that were not found.", float64(s.Misses))
	send(prometheus.CounterValue, "expirations_total", "Entries that left after their deadline.", float64(s.Expirations))
	send(prometheus.CounterValue, "evictions_total", "Entries that made room for others.", float64(s.Evictions))
	send(prometheus.CounterValue, "rejections_total", "Documents that were too large to cache.", float64(s.Rejections))
	send(prometheus.CounterValue, "loads_total", "Requests to the upstream.", float64(s.Loads))
	send(prometheus.CounterValue, "load_errors_total", "Requests to the upstream that failed.", float64(s.LoadErrors))
	send(prometheus.CounterValue, "load_seconds_total", "Time spent on requests to the upstream.", s.LoadTime.Seconds())
	send(prometheus.GaugeValue, "entries", "Entries in the cache.", float64(g.documents.Len()))
	send(prometheus.GaugeValue, "bytes", "Memory that the cache takes.", float64(g.documents.MemoryUsage()))
}
