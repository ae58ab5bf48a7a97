// Package compat holds what past releases stored and sent, one folder of testdata
// for each, and tests that this one still reads it. A folder is never edited.
// The keys in it were made for these tests, and protect nothing.
package compat
