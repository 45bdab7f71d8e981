package downgrade

import "strings"

// A table is what finder/1.0 knows of one table of the file. This list never grows.
type table struct {
	keys    []string
	readers []string // the processes that act on it; nil for all
}

const ruleKeys = "from destinations prefixes communities through class cost_above action backup add_cost add_communities remove_communities"

var tables = map[string]table{
	"router": {keys: words("asn id prefixes anycast")},
	"hlp":    {keys: words("hide_threshold flooding port update_interval restart_time default_route outage_hold")},
	"bgp":    {words("port update_interval restart_time"), words("session decision")},
	"neighbor": {words("address asn relation protocol description cost min_cost max_cost indirect_peering accept_exceptions stub " +
		"backup med weight roles as_set max_links max_ases max_prefixes max_megabytes max_update_rate port local_address " +
		"other_address password_file ttl_security passive hold_time send_hold_time connect_retry"), words("session decision")},
	"decision":   {words("algorithm prefer_recent multipath backup_community"), words("decision")},
	"ranking":    {words("for prefer"), words("decision")},
	"exception":  {words("destination from to"), words("decision")},
	"import":     {words(ruleKeys + " preference"), words("decision")},
	"export":     {words(ruleKeys + " to med"), words("session decision")},
	"static":     {words("prefix via blackhole"), words("rib")},
	"fib":        {words("max_nexthops dry_run source nexthop_compat"), words("rib fea")},
	"log":        {keys: words("level format")},
	"probe":      {words("targets through source interval window max_loss max_delay hold moves timeout"), words("probe")},
	"rpki":       {words("server file refresh retry expire"), words("rpki")},
	"trust":      {words("mode anchors_file key_file certificate_file"), words("session lib")},
	"supervisor": {words("watchdog"), words("finder")},
	"process":    {words("finder session lib decision rib fea probe rpki web"), words("finder")},
	"web":        {words("listen hosts"), words("web")},
	"bus":        {keys: words("url ca_file cert_file key_file credentials_file user password_file")},
}

// effects are the keys of which a rule needs one.
var effects = words("action preference backup add_cost med add_communities remove_communities")

func words(s string) []string { return strings.Fields(s) }
