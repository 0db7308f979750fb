package server

import "time"

// A busy machine must not pass for a reader that cannot see a card.
func init() { comeLimit = 30 * time.Second }

// Routes returns the method of each path of the API.
func (s *Server) Routes() map[string]string {
	routes := map[string]string{}
	for _, r := range s.apiRoutes() {
		routes[r.path] = r.method
	}
	return routes
}

// TenantsOf returns the name and merchant ID of each merchant in a file's bytes.
func TenantsOf(data []byte) (names, ids []string, err error) {
	entries, err := parseTenants(data, "")
	for _, e := range entries {
		names, ids = append(names, e.Name), append(ids, e.MerchantID)
	}
	return names, ids, err
}

// OpenAPI is the embedded description.
var OpenAPI = openAPI
