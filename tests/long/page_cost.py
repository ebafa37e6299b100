"""What an open live page costs a link, which must be at most 5 %.

PYTHONPATH=tests python tests/long/page_cost.py [TURNS [SECONDS [flags for harq_link]]]

One harq_link runs with its page open in Chromium. In every other turn the page's server is
suspended, so that nothing watches the link. The rate means something only on a quiet machine.
Then Es/N0 is dragged down, to time the page's answer.
"""

import sys
import time

import numpy as np
import psutil

from polarharq.flowgraphs.runtime.control.client import Control, find_flowgraph
from polarharq.flowgraphs.runtime.transport.sockets import Sockets
from support.browser import chromium, printed_url
from support.programs import started

MOST_COST = 0.05
# Returns the seconds from a move of the slider until the first round's share has fallen by a third.
DRAG = """async () => {
  const share = () => parseFloat(document.querySelector(".round b").textContent);
  const slider = document.querySelector("[aria-label='channel.esn0_db slider']");
  const [before, began] = [share(), performance.now()];
  slider.value -= 1;
  slider.dispatchEvent(new Event("input"));
  while (!(share() < before * 2 / 3) && performance.now() < began + 30000) {
    await new Promise((resolve) => setTimeout(resolve, 10));
  }
  return (performance.now() - began) / 1000;
}"""


def cpu_seconds(processes):
    return sum(sum(process.cpu_times()[:2]) for process in processes if process.is_running())


def serving_seconds(processes):
    """Of the threads that run no block. Other load on the machine hardly disturbs this figure."""
    threads = [thread for p in processes for thread in p.threads() if thread.id != p.pid]
    return sum(thread.user_time + thread.system_time for thread in threads)


def counters(control, link, *others):
    """Seconds, blocks and CPU seconds, taken just as the link reports."""
    old = control.status()["seconds"]
    while (status := control.status())["seconds"] == old:
        time.sleep(0.01)
    # Blocks are delivered in bursts, so count them where they pass steadily.
    blocks = status["blocks"]["sender"]["ports"]["in"]["frames"]
    return np.array(
        [status["seconds"], blocks, *map(cpu_seconds, (link, *others)), serving_seconds(link)]
    )


def main(turns=10, seconds=5.0, *flags):
    command = ("run", "harq_link", "--blocks", 0, "--web", *flags)
    with started(*command) as process, chromium() as browser, Sockets() as sockets:
        page = browser.new_page(viewport={"width": 1366, "height": 1000})
        page.goto(printed_url(process))
        page.wait_for_selector("#spectrum:visible", timeout=300_000)
        launcher = psutil.Process(process.pid)
        server = next(child for child in launcher.children() if child.net_connections("tcp"))
        link = [launcher, *(child for child in launcher.children() if child != server)]
        browsing = [p for p in psutil.Process().children(recursive=True) if "chrom" in p.name()]
        control = Control(sockets, find_flowgraph(str(process.pid), 10), 60)

        def turn(watched):
            (server.resume if watched else server.suspend)()
            time.sleep(1)
            before = counters(control, link, [server], browsing)
            time.sleep(float(seconds))
            return counters(control, link, [server], browsing) - before

        try:
            alone, watched = np.array([[turn(0), turn(1)] for _ in range(int(turns))]).swapaxes(
                0, 1
            )
        finally:
            server.resume()
        answer = page.evaluate(DRAG)
        process.terminate()
        process.wait(30)

    def ratio(name, column):
        """Of what a block takes with the page to what it takes without."""
        ratios = (watched[:, column] / watched[:, 1]) / (alone[:, column] / alone[:, 1])
        error = ratios.std(ddof=1) / len(ratios) ** 0.5
        each = 1e6 * alone[:, column].sum() / alone[:, 1].sum()
        print(f"{name}: {each:.2f} µs alone, {ratios.mean() - 1:+.1%} ± {error:.1%} with the page")
        return ratios.mean()

    costs = ratio("time for a block", 0), ratio("the link's CPU time for a block", 2)
    link_share, server_share, browser_share = watched[:, 2:5].sum(0) / watched[:, 0].sum()
    print(
        f"cores used: link {link_share:.2f}, server {server_share:.3f}, browser {browser_share:.2f}"
    )
    without, including = (turns[:, 5].sum() / turns[:, 2].sum() for turns in (alone, watched))
    print(f"control and socket threads: {without:.2%} of the link's CPU time, then {including:.2%}")
    print(f"the page showed more retransmissions {answer:.2f} s after the slider moved")
    return int(max(costs) > 1 + MOST_COST)


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
