// Package route says what a BGP path is, and what policy makes of one on its way in and out.
//
//	UPDATE -> Importer -> Path -> (package locrib selects) -> Choice -> the RIB
//	                                                       -> Advert -> Exporter -> UPDATE
//
// A peer's relation is a preset: it gives the LOCAL_PREF of its paths, and says which paths it gets.
// Rules and exceptions change that.
//
// The package imports wire, policy and routing. It holds no table, and does no I/O.
package route
