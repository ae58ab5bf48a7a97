package watch

import (
	"context"
	"flag"
	"fmt"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/shar-mesh/shar"
	"github.com/shar-mesh/shar/internal/dev/labtest"
	"github.com/shar-mesh/shar/internal/dev/testenv"
)

var shots = flag.String("shots", "", "keep screenshots in this directory")

// browser is one tab, in which the page's scene is the global "scene".
type browser struct {
	tb  testing.TB
	ctx context.Context
}

func browse(tb testing.TB, url string) browser {
	tb.Helper()
	labtest.RequireProgram(tb, "chromium")
	ctx, cancel := context.WithTimeout(context.Background(), 3*time.Minute)
	tb.Cleanup(cancel)
	// No name resolves, so the page gets nothing from elsewhere.
	ctx, cancel = chromedp.NewExecAllocator(ctx, append(chromedp.DefaultExecAllocatorOptions[:], chromedp.NoSandbox,
		chromedp.WSURLReadTimeout(time.Minute), chromedp.Flag("no-proxy-server", true),
		chromedp.Flag("host-resolver-rules", "MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"))...)
	tb.Cleanup(cancel)
	ctx, cancel = chromedp.NewContext(ctx)
	tb.Cleanup(cancel)
	b := browser{tb, ctx}
	b.do(chromedp.EmulateViewport(1280, 800), chromedp.Navigate(url))
	b.run(`import("./main.js").then((m) => { window.scene = m.scene })`)
	b.await(`window.scene?.nodes.size > 0`)
	return b
}

func (b browser) do(steps ...chromedp.Action[chromedp.Void]) {
	b.tb.Helper()
	testenv.Check(b.tb, chromedp.Do(b.ctx, steps...))
}

func (b browser) run(script string) { b.tb.Helper(); b.do(chromedp.Evaluate[chromedp.Void](script)) }

func evaluate[T any](b browser, script string) T {
	b.tb.Helper()
	v, err := chromedp.Run(b.ctx, chromedp.Evaluate[T](script))
	testenv.Check(b.tb, err)
	return v
}

func (b browser) await(condition string) {
	b.tb.Helper()
	for deadline := time.Now().Add(time.Minute); !evaluate[bool](b, "Boolean("+condition+")"); time.Sleep(50 * time.Millisecond) {
		if time.Now().After(deadline) {
			b.tb.Fatalf("never true: %s\nThe page says:\n%s", condition, evaluate[string](b, "document.body.innerText"))
		}
	}
}

func (b browser) awaitText(id, text string) {
	b.tb.Helper()
	b.await(fmt.Sprintf(`document.getElementById(%q).textContent.includes(%q)`, id, text))
}

func (b browser) click(node shar.ID) {
	b.tb.Helper()
	at := evaluate[struct{ X, Y float64 }](b, fmt.Sprintf(`scene.paint(), scene.place(scene.nodes.get(%d))`, node))
	b.do(chromedp.MouseEvent("mouseMoved", at.X, at.Y), chromedp.MouseClickXY(at.X, at.Y))
}

func (b browser) shoot(name string) {
	b.tb.Helper()
	if *shots != "" {
		image, err := chromedp.Run(b.ctx, chromedp.CaptureScreenshot())
		testenv.Check(b.tb, err)
		testenv.Check(b.tb, os.WriteFile(filepath.Join(*shots, name+".png"), image, 0o644))
	}
}
