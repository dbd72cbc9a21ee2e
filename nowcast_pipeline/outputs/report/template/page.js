// Choosing a place, links, sorting, the map's controls and printing, for each feed on the page.

const ROWS_SHOWN = 10;
const PRINT_PX = { large: 700, small: 335 }; // an A4 or Letter page less its margins, and half of it
const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const placeOf = (row) => Number(row.querySelector("a").dataset.place);

function makeSortable(table, rows, show) {
  const headers = [...table.tHead.rows[0].cells];
  headers.forEach((header, column) => {
    const button = html("button", { type: "button" }, header.textContent);
    // On paper, a browser repeats plain text on each page, but not a button.
    header.replaceChildren(button, html("span", { class: "heading" }, header.textContent));
    button.onclick = () => {
      const was = header.getAttribute("aria-sort");
      const ascending = was ? was === "descending" : column === 0;
      for (const other of headers) other.removeAttribute("aria-sort");
      header.setAttribute("aria-sort", ascending ? "ascending" : "descending");
      // Places are numbered in the order of their names. Blanks go last either way.
      const key = (row) => (column ? Number(row.cells[column].dataset.by) : placeOf(row));
      const keys = new Map(rows.map((row) => [row, key(row)]));
      rows.sort((a, b) => {
        const [x, y] = [keys.get(a), keys.get(b)];
        return isNaN(x) - isNaN(y) || (ascending ? x - y : y - x) || 0;
      });
      show();
    };
  });
}

class Feed {
  constructor(root) {
    this.root = root;
    this.data = JSON.parse(this.one(".data").textContent);
    this.places = this.data.places;
    this.areaRows = all(".area-table tbody tr", root);
    if (this.areaRows.length) this.setUpAreaTable(this.one(".area-table"));
    for (const table of all(".places:not(.area-table)", root)) {
      const rows = all("tbody tr", table);
      makeSortable(table, rows, () => table.tBodies[0].replaceChildren(...rows));
    }
    if (this.one(".map")) this.setUpMap(this.one(".map svg"));
    this.one(".choice")?.addEventListener("change", (event) => {
      this.choose(Number(event.target.value));
      history.replaceState(history.state, "", this.places[this.chosen].link);
    });
    root.addEventListener("click", (event) => this.follow(event));
    this.draw("figure[data-fixed]");
    this.choose(this.data.first);
  }

  one(selector) {
    return this.root.querySelector(selector);
  }

  draw(selector, forPrint = false) {
    const figures = all(selector, this.root);
    // Hide the empty ones first, as the others take their room.
    const placeIn = (figure) => Number(figure.dataset.fixed ?? this.chosen);
    const layers = figures.map((figure) => unpack(this.data.charts[figure.dataset.chart], placeIn(figure)));
    figures.forEach((figure, i) => figure.classList.toggle("empty", !layers[i].length));
    for (const [i, figure] of figures.entries()) {
      const [box, size] = [figure.querySelector(".plot"), figure.classList[0]];
      const width = forPrint ? PRINT_PX[size] : Math.max(box.clientWidth, 200);
      const height = forPrint ? 200 : Math.max(200, Math.min(300, 130 + width / 4));
      drawChart(box, this.data.charts[figure.dataset.chart], layers[i], width, height);
    }
  }

  choose(place) {
    this.chosen = place;
    if (this.one(".choice")) {
      const { title, facts, outlook, revised, cautions } = this.places[place];
      const fact = ([label, value, ...remarks]) =>
        html("div", {}, html("dt", {}, label), html("dd", {}, value, ...remarks.map((text) => html("small", {}, text))));
      const row = ([period, ...cells]) =>
        html("tr", {}, html("th", { scope: "row" }, period), ...cells.map((text) => html("td", {}, text)));
      this.one(".area-name").textContent = title;
      this.one(".detail .facts").replaceChildren(...facts.map(fact));
      this.one(".detail .cautions").replaceChildren(...cautions.map((text) => html("p", {}, text)));
      this.one(".detail .revised").textContent = revised;
      this.one(".detail .outlook tbody")?.replaceChildren(...outlook.map(row));
      this.one(".detail .outlook")?.toggleAttribute("hidden", !outlook.length);
      this.one(".choice").value = place;
      this.one(".unknown").textContent = "";
      for (const tr of this.areaRows) tr.classList.toggle("chosen", placeOf(tr) === place);
      this.one(".outline")?.setAttribute("d", this.one(`.map [data-place="${place}"]`)?.getAttribute("d") ?? "");
    }
    this.draw(".detail figure");
  }

  goToDetail() {
    this.one(".detail").focus({ preventScroll: true });
    this.one(".detail").scrollIntoView();
  }

  // A plain click on a place. Back then returns to where it was made.
  follow(event) {
    const target = event.target.closest("[data-place]");
    if (!target || event.ctrlKey || event.metaKey || event.shiftKey || event.altKey) return;
    event.preventDefault();
    const place = Number(target.dataset.place);
    history.replaceState({ from: followed.push(target) - 1 }, "");
    history.pushState(null, "", this.places[place].link);
    this.choose(place);
    this.goToDetail();
  }

  // Opens the place in the address, if the address is one of this feed's.
  open(hash) {
    const [, prefix, code] = hash.match(/^#(.*?)(?:area|total)=(.*)$/) ?? [];
    if (prefix !== this.data.prefix || !this.one(".choice")) return;
    const wanted = new URLSearchParams(`code=${code.replaceAll("+", "%2B").replaceAll("&", "%26")}`).get("code");
    const place = [(p) => p.link === hash, (p) => p.code === wanted, (p) => wanted && misfit(p, wanted) <= 1]
      .map((matches) => this.places.findLastIndex((p) => p.link && matches(p)))
      .find((index) => index >= 0);
    if (place !== undefined) this.choose(place);
    else this.one(".unknown").textContent = `This report has no area “${wanted}”. Below is ${this.places[this.chosen].title}.`;
    this.goToDetail();
  }

  setUpAreaTable(table) {
    const [search, more, filters] = [this.one(".search"), this.one(".more"), all(".filter", this.root)];
    let showAll = false;
    const show = () => {
      const fit = new Map(this.areaRows.map((row) => [row, misfit(this.places[placeOf(row)], search.value)]));
      const isIn = (row) => filters.every(({ value }) => !value || this.places[placeOf(row)].within.includes(Number(value)));
      const found = this.areaRows.filter((row) => fit.get(row) < Infinity && isIn(row)).sort((a, b) => fit.get(a) - fit.get(b));
      const shown = showAll ? found : found.slice(0, ROWS_SHOWN);
      table.tBodies[0].replaceChildren(...shown);
      this.one(".found").textContent = found.length ? `Showing ${shown.length} of ${found.length}` : "Nothing matches";
      more.hidden = found.length <= ROWS_SHOWN;
      more.textContent = showAll ? "Show fewer" : `Show all ${found.length}`;
    };
    for (const control of [search, ...filters]) control.oninput = show;
    search.onkeydown = (event) => {
      if (event.key === "Enter") table.querySelector("tbody a")?.click();
    };
    more.onclick = () => {
      showAll = !showAll;
      show();
      if (!showAll) more.scrollIntoView({ block: "nearest" });
    };
    makeSortable(table, this.areaRows, show);
    show();
  }

  setUpMap(map) {
    const shapes = all("[data-place]", map);
    const whole = map.getAttribute("viewBox");
    this.one(".map .switch").onchange = (event) => {
      const [key, classes, values] = this.data.measures[event.target.value];
      for (const shape of shapes) {
        const place = shape.dataset.place;
        shape.setAttribute("fill", key[classes[place]][0]);
        shape.firstChild.textContent = `${this.places[place].name}: ${values[place]}`;
      }
      const item = ([colour, label]) => html("li", {}, html("i", { style: `background:${colour}` }), label);
      this.one(".map .key").replaceChildren(...key.map(item));
    };
    this.one(".zoom")?.addEventListener("change", ({ target }) => {
      const inside = shapes.filter((shape) => target.value && this.places[shape.dataset.place].within.includes(Number(target.value)));
      const boxes = inside.map((shape) => shape.getBBox());
      const [x, y] = ["x", "y"].map((edge) => Math.min(...boxes.map((box) => box[edge])));
      const width = Math.max(...boxes.map((box) => box.x + box.width)) - x;
      const height = Math.max(...boxes.map((box) => box.y + box.height)) - y;
      map.setAttribute("viewBox", boxes.length ? `${x} ${y} ${width} ${height}` : whole);
    });
  }
}

document.documentElement.className = "live";
const followed = []; // the links clicked, which history's entries point into
const feeds = all(".feed").map((root) => new Feed(root));
const drawAll = (forPrint) => feeds.forEach((feed) => feed.draw("figure", forPrint));

function goToAddress() {
  for (const feed of feeds) feed.open(location.hash);
  // The browser moves the focus to a section in the address only after this event.
  const from = followed[history.state?.from];
  if (from) setTimeout(() => from.focus());
}
addEventListener("popstate", goToAddress);
goToAddress();

let drawnWidth = innerWidth;
addEventListener("resize", () => {
  if (innerWidth !== drawnWidth && !matchMedia("print").matches) drawAll(false);
  drawnWidth = innerWidth;
});
addEventListener("beforeprint", () => {
  for (const list of all("details.printed")) list.open = true;
  drawAll(true);
});
addEventListener("afterprint", () => drawAll(false));
