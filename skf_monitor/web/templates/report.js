const plots = [...document.querySelectorAll(".plot")];
// The buttons are listed so that none that uploads a chart can appear.
const config = { responsive: true, displaylogo: false, modeBarButtons: [["zoom2d", "pan2d", "resetScale2d", "toImage"]] };

function showSameTimes(source) {
  const range = source.layout.xaxis.range;
  for (const plot of plots) {
    if (String(plot.layout.xaxis.range) !== String(range)) Plotly.update(plot, {}, { "xaxis.range": [...range] });
  }
}

for (const plot of plots) {
  const figure = JSON.parse(plot.nextElementSibling.textContent);
  Plotly.newPlot(plot, figure.data, figure.layout, config).then(() => {
    plot.on("plotly_relayout", () => showSameTimes(plot));
  });
}
