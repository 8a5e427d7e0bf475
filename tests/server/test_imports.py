from kalrx_server.output import views
from kalrx_server.settings import limits as moved


def test_a_module_is_the_same_with_and_without_its_folder():
    from kalrx_server.views import View

    from kalrx_server import limits

    assert (limits, View) == (moved, views.View)
