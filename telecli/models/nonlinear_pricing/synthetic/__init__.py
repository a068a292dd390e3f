"""The two synthetic markets: calls as in the paper, and mobile data as sold today."""
